import os
def T(n: str, d: float) -> float:
    return float(os.environ.get(n, d))
