"""Result files, checkpoints, pictures and progress."""
