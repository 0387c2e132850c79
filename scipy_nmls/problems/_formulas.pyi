from scipy_nmls._arrays import Array

ADDRESSES: dict[str, int]

def evaluate(address: int, data: int, x: Array, g: Array | None) -> float: ...
