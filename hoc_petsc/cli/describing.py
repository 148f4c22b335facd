"""A run's summary in words."""

from typing import Any

from hoc_petsc.data.cf.dates import rounded_label, time_label
from hoc_petsc.problem.model import Model


def _when(model: Model, time: float) -> str:
    if model.epoch and time * model.unit.seconds > 60:
        return rounded_label(model.epoch, time)
    label = time_label(model.epoch, float(f"{time:g}"))
    return f"{label} {model.unit.name}" if model.unit.name and not model.epoch else label


def _aligned(heading: str, entries: dict[str, str]) -> list[str]:
    width = max(map(len, entries), default=0)
    return [
        f"  {heading if number == 0 else '':8}{name:{width}}  {text}"
        for number, (name, text) in enumerate(entries.items())
    ]


def _sampled(model: Model, entry: dict[str, Any]) -> str:
    """A probe or a region."""
    greatest = f"{entry['max']:.6g}"
    greatest += "" if entry.get("grid_error") is None else f" +- {entry['grid_error']:.2g}"
    if model.steady:
        return greatest
    return f"{entry['last']:.6g} now, at most {greatest} at {_when(model, entry['time_of_max'])}"


def _field(model: Model, field: dict[str, Any]) -> list[str]:
    lower, upper = (
        absent if end is None else f"{end:.10g}"
        for end, absent in zip(field["bounds"], ("-inf", "inf"), strict=True)
    )
    has_past = not model.steady
    enforced = "none" if field["bounds"] == [None, None] else f"[{lower}, {upper}]"
    lines = [
        f"  bounds  {enforced} enforced",
        f"  range   [{field['min']:.6g}, {field['max']:.6g}]"
        + f" now, [{field['run_min']:.6g}, {field['run_max']:.6g}] over all steps" * has_past,
        f"  mass    {field['mass']:.10g}, error {field['mass_error']:.1e}, "
        f"clamped {field['clamped_mass']:.1e}",
    ]
    if centre := field["centre_of_mass"]:
        pairs = zip(model.axis_names, centre, strict=True)
        lines.append("  centre  " + ", ".join(f"{axis} = {at:.6g}" for axis, at in pairs))
    if "error_max" in field:
        lines.append(f"  error   max {field['error_max']:.4e}, L2 {field['error_l2']:.4e}")
    if share := field["numerical_mixing"]:
        lines.append(f"  mixing  {share:.1%} by the scheme, and the rest by the diffusivity")
    if field.get("grid_error") is not None:
        lines.append(f"  grid    error up to about {field['grid_error']:.2g}" + " now" * has_past)
    least = 1e-15 * max(map(abs, field["budget"].values()))
    gains = {k: gain for k, gain in field["budget"].items() if abs(gain) > least or k == "start"}
    lines += _aligned(
        "budget" if has_past else "rates", {k: f"{v:+.10g}" for k, v in gains.items()}
    )
    for kind in "probes", "regions":
        entries = {name: _sampled(model, each) for name, each in field[kind].items()}
        lines += _aligned(kind, entries)
    return lines


def describe(model: Model, summary: dict[str, Any]) -> str:
    unit = f" {model.unit.symbol}" if model.epoch or model.unit.name else ""
    step = f" of {summary['step']:.4g}{unit}" if summary["step"] else ""
    steps = f"{_when(model, summary['time'])} after {summary['steps']} steps{step}"
    if model.steady:
        steps = f"steady after {summary['steps']} iterations"
    lines = [
        model.title,
        f"  {'x'.join(map(str, summary['cells']))} cells, {summary['ranks']} rank(s), "
        f"{summary['engine']} engine, {summary['scheme']} scheme",
        f"  {steps}, in {summary['seconds']:.3g} s",
    ]
    for equation in model.equations:
        lines.append(f"{equation.name} ({equation.units})" if equation.units else equation.name)
        lines += _field(model, summary["fields"][equation.name])
    return "\n".join(lines)
