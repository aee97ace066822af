"""The task behind work-dir-format-1. Its units record a digest of this file, so leave it as it is."""

import numpy as np

ROW = np.dtype([("odd", "?"), ("powers", "f8", 2), ("tag", "S3")], align=True)
calls = []


def powers(arrays):
    numbers = arrays["numbers"]
    calls.append(int(numbers[0]))
    rows = np.empty(len(numbers), ROW)
    rows["odd"], rows["tag"] = numbers % 2, b"toy"
    rows["powers"] = np.column_stack([numbers**2, numbers**3])
    return {"rows": rows, "total": np.array(numbers.sum())}
