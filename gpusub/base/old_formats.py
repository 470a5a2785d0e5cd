"""How a flat from a model of format 1 prints. It kept no scatter of its rows to round by."""

from gpusub.backends.types import Floats


def format_1_equations(coefficients: Floats, constants: Floats, names: tuple[str, ...]) -> str:
    """Write the rows of a reduced row echelon form as equations."""
    return ", ".join(
        _equation(row, names, constant)
        for row, constant in zip(coefficients, constants, strict=True)
    )


def _equation(coefficients: Floats, names: tuple[str, ...], constant: float) -> str:
    terms = []
    for value, name in zip(coefficients, names, strict=True):
        if value != 0:
            factor = f"{abs(value):.4g}"
            terms += ["−" if value < 0 else "+", name if factor == "1" else f"{factor}·{name}"]
    return f"{' '.join(terms[1:])} = {'−' if constant < 0 else ''}{abs(constant):.6g}"
