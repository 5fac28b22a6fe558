"""Linear algebra that several estimators need."""

import numpy as np


def lag_matrices(W, z=None):
    """[W, Z_1 W, ..., Z_p-1 W], which is empty without W."""
    if W is None:
        return []
    return [W] if z is None else [W, *(column[:, None] * W for column in z.T)]


def left_inverse(X):
    """(X'X)^-1 X' for X of full column rank, by QR so as not to square the condition number."""
    Q, T = np.linalg.qr(X)
    return np.linalg.solve(T, Q.T)


def project(X, Y):
    """X (X'X)^-1 X' Y for X of full column rank."""
    Q = np.linalg.qr(X).Q
    return Q @ (Q.T @ Y)


def independent_columns(X):
    """X without each column that lies in the span of those before it, to 1e-9 of its length."""
    kept = X[:, :0]
    for column in X.T:
        if np.linalg.norm(column - project(kept, column)) > 1e-9 * np.linalg.norm(column):
            kept = np.column_stack([kept, column])
    return kept
