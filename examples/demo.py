"""Cluster a generated table, then a real one."""

from sklearn.datasets import load_wine

import gpusub

X, labels, _ = gpusub.datasets.make_sepc(20_000, 50, n_clusters=4, n_dims=6, random_state=0)
model = gpusub.SEPC(random_state=0).fit(X)
print("A generated table of 20,000 rows and 50 columns, with four clusters:")
for cluster in model.clusters_:
    print(" ", cluster.describe())
print(f"  {gpusub.metrics.matched_accuracy(labels, model.labels_):.2%} are labelled correctly.")

wine = load_wine(as_frame=True)
model = gpusub.SEPC(random_state=0).fit(wine.data)
print("\nThe UCI wine table, in its own units:")
for cluster in model.clusters_:
    cultivars = wine.target.iloc[cluster.rows].value_counts()
    print(" ", cluster.describe())
    print(f"    {cultivars.iloc[0]} of them are of cultivar {cultivars.index[0]}.")
