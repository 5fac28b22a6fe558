import numpy as np

import jspatial as jsp

FORMULA = "CRIME ~ INC + HOVAL"


def arrays(data):
    return data["CRIME"].to_numpy(), np.column_stack([np.ones(len(data)), data[["INC", "HOVAL"]]])


def dense(w):
    return w.sparse.toarray()


def nearest(points, k, ids=None):
    distances = np.linalg.norm(points[:, None] - points[None], axis=2) + np.diag(np.full(len(points), np.inf))
    links = np.zeros_like(distances)
    np.put_along_axis(links, np.argsort(distances, axis=1)[:, :k], 1.0, axis=1)
    return jsp.Weights(links, ids, "row")


def with_islands(w, positions):
    links = dense(w) > 0
    links[positions] = links[:, positions] = False
    return jsp.Weights(links, w.ids, "row")


def central_difference(function, x, step=1e-5):
    x = np.asarray(x, float)
    shifts = np.diag(step * np.maximum(np.abs(x), 0.1))
    return np.array([(np.asarray(function(x + h)) - np.asarray(function(x - h))) / (2 * h.sum()) for h in shifts])


def close(actual, expected, rtol=1e-7, atol=0.0):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=atol)
