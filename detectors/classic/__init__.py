"""The steps that `ica`, `shannon`, `cluster` and `knn` share."""
