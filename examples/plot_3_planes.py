"""
Planes in a point cloud
=======================

scikit-image ships a photograph of a motorcycle in a garage, with the measured depth of most pixels.
It is from the Middlebury 2014 stereo data (Scharstein et al., GCPR 2014). We turn it into 343,274
points in space, and ask CASH for the planes among them.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from skimage.data import stereo_motorcycle

import gpusub

# The camera, as scikit-image's documentation gives it: in pixels, but for the baseline in metres.
FOCAL_LENGTH, BASELINE, OFFSET, CENTRE = 994.978, 0.193001, 31.086, (311.193, 254.877)

photo, _, disparity = stereo_motorcycle()
row, column = np.nonzero(np.isfinite(disparity))
depth = FOCAL_LENGTH * BASELINE / (disparity[row, column] + OFFSET)
points = pd.DataFrame(
    {
        "up": (CENTRE[1] - row) * depth / FOCAL_LENGTH,
        "ahead": depth,
        "right": (column - CENTRE[0]) * depth / FOCAL_LENGTH,
    }
)

# %%
# With no argument, CASH estimates each plane's tolerance from its own points. These are precise to
# about a millimetre, so the floor, which bends slightly, would be split into several planes. We
# allow a centimetre instead, and ask only for large planes.

model = gpusub.CASH(tolerance=0.01, min_size=8000, random_state=0).fit(points)
for number, cluster in enumerate(model.clusters_):
    print(number, cluster.describe())

floor = model.clusters_[0]
assert floor.size > 80_000
assert points["up"].iloc[floor.rows].mean() < points["up"].mean()

# %%
# The largest plane is the floor. A point counts for a plane only if its surface normal agrees
# with the plane's, so no plane is a slice through the motorcycle.

planes = np.full(disparity.shape, np.nan)
planes[row, column] = np.where(model.labels_ >= 0, model.labels_, np.nan)
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
left.imshow(photo)
right.imshow(photo.mean(axis=2), cmap="gray", alpha=0.4)
right.imshow(planes, cmap="tab10", vmin=-0.5, vmax=9.5, interpolation="nearest")
left.set(title="The scene", xticks=[], yticks=[])
right.set(title="The planes", xticks=[], yticks=[])
marks = [Patch(color=f"C{k}", label=str(k)) for k in range(min(len(model.clusters_), 10))]
right.legend(handles=marks, title="cluster", loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
