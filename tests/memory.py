"""Work that many tests repeat on the same input is done once in each process."""

import hashlib
import pickle
from copy import deepcopy


def remembered(function):
    """For a function whose result follows from its arguments' values alone. Each caller gets its own copy."""
    results = {}

    def call(*arguments):
        key = hashlib.sha256(pickle.dumps(arguments)).digest()
        if key not in results:
            results[key] = function(*arguments)
        return deepcopy(results[key])

    return call
