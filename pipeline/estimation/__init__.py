"""From snapshots to detections: covariance, subspace, count, methods and the exact-model fit."""
