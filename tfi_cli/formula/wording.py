"""Our words for what other solvers and textbooks write differently."""

import re

_OUTWARD = "On an edge, the outward derivative is u_n, as in u_n = 0."
_HINTS = {
    r"t|dt|[uT]_?tt?|d[uT]_?dt": "With time: {end: 1} and initial, equations and conditions may hold t, u_t and u_tt.",
    r"(?i:laplac\w*|lapl|del2|nabla2|div_?grad)|Delta|\u0394\w?|\u2206": "The Laplacian is lap(u).",
    r"(?i:nabla|gradient|divergence)|\u2207": "Write grad(u), div(...) or lap(u).",
    r"(?i:insulat\w*|isolated|adiabatic|(no|zero)_?flux|neumann|natural|free|symmetr\w*)": (
        "An insulated edge is u_n = 0, and a given flux is as in -k*u_n = 5."
    ),
    r"(?i:robin|convect\w*|mixed)": "A convecting edge is as in -k*u_n = h*(u - 20).",
    r"(?i:dirichlet|fixed|clamped|grounded|isothermal)": "Give the value of u itself, as in 0 or u = 100.",
    r"(?i:flux|normal)|dn|d\w_?dn|\w_n|[uT]n": _OUTWARD,
    r"d2?[uTxy]2?|d2?\w_?d[xy]\w*|\w_[xy]{1,2}|[uT][xy]{1,2}|diff|Derivative|\u2202": (
        f"Derivatives are u_x, u_y, u_xx, u_xy and u_yy. {_OUTWARD}"
    ),
    r"T|U|(?i:temp|temperature)": "The solution is called u, unless fields: [T] renames it. Or see constants.",
    r"(?i:dirac\w*|delta)|\u03b4": "A point source is as in delta(x - 0.3, y - 0.6), unless a constant has that name.",
    r"(?i:periodic\w*|cyclic)": "Both edges of a pair take the one word periodic.",
    r"pow|power": "Write a power as a^b.",
    r"(?i:heaviside|step|piecewise|ifelse)": "Write cases as in where(x < 0.5, a, b).",
}


def hint(word: str, formula: str, field: str = "u") -> str | None:
    """The remedy for a word of `formula` that is not known, if it is a usual one."""
    if re.fullmatch(r"d\w*|\u2202", word) and re.search(r"/\s*[d\u2202]\s*n\b", formula):
        return f"{_OUTWARD} The solution is called u."
    if word in [field + ending for ending in ("", "_n", "_x", "_y", "_xx", "_xy", "_yy")]:  # ours, but out of place
        return "A condition on an edge is an equation in u and u_n, and pde.equation has u_x to u_yy."
    return next((remedy for pattern, remedy in _HINTS.items() if re.fullmatch(pattern, word)), None)
