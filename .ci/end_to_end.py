"""One user's whole job on the installed package: from a file to saved results, and back."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import lbmfast as lbm

drawn = lbm.reference_model("poisson").sample((120, 90), rng=0)
table = pd.DataFrame(drawn.matrix.astype(int)).rename(index="site {}".format, columns="sp{}".format)
table.to_csv("counts.csv")

command = "lbmfast analyze counts.csv --plot blocks.png --out results"
printed = subprocess.run(command.split(), check=True, stdout=subprocess.PIPE, text=True).stdout
result = lbm.load("results")

assert printed == result.report() + "\n"
assert result.n_clusters == (4, 3)
Z = drawn.matrix.astype(float)
for k, h in np.ndindex(4, 3):
    block = np.ix_(drawn.row_labels == k, drawn.column_labels == h)
    Z[block] = (Z[block] - Z[block].mean()) / Z[block].std()
assert np.isclose(result.test.eigenvalue, np.linalg.norm(Z, 2) ** 2)
assert len(set(zip(result.fit.row_labels, drawn.row_labels, strict=True))) == 4
assert result.to_frames()["rows"].index.tolist() == table.index.tolist()
assert np.array_equal(result.fit.predict(table), result.fit.row_labels)
assert Path("blocks.png").read_bytes().startswith(b"\x89PNG")
print("End to end:", result)
