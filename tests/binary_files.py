"""Writers of the binary files that no library at hand writes."""

import io
import struct

import numpy as np
import scipy.io
import scipy.sparse


def saved(write, *args, **options):
    file = io.BytesIO()
    write(file, *args, **options)
    return file.getvalue()


def mat(variables, **options):
    return saved(scipy.io.savemat, variables, **options)


def structs(fields, *elements):
    """An array of structs, with a tuple of values for each."""
    return np.array(list(elements), [(field, object) for field in fields.split()])


def mat_73(variables):
    """As MATLAB lays out version 7.3: transposed, with a class, behind a header of 512 bytes."""
    import h5py

    def put(group, name, value):
        if isinstance(value, dict):
            node, held = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            node, held = group.create_group(name), "struct"
            store = group.file.require_group("#refs#")
            for field in value.dtype.names:
                parts = [put(store, str(len(store)), inner).ref for inner in value[field]]
                node.create_dataset(field, data=np.array(parts, h5py.ref_dtype)[:, None])
        elif scipy.sparse.issparse(value):
            node, held, value = group.create_group(name), "double", value.tocsc()
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node.update(data=value.data, ir=np.uint64(value.indices), jc=np.uint64(value.indptr))
        else:
            held = {bool: "logical", str: "char"}.get(type(value), "double")
            value = [*map(ord, value)] if held == "char" else value
            data = np.atleast_2d(value).T.astype("f8" if held == "double" else "u1")
            node = group.create_dataset(name, data=data, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(held)
        return node

    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as top:
        for name, value in variables.items():
            put(top, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def wav_24(samples, rate):
    """One channel of 24 bits, after a recorder's metadata of odd length."""
    data = b"".join(int(v).to_bytes(3, "little", signed=True) for v in samples)
    chunks = b"bext\3\0\0\0abc\0" + struct.pack(
        "<4sIHHIIHH", b"fmt ", 16, 1, 1, rate, 3 * rate, 3, 24
    )
    chunks += b"data" + struct.pack("<I", len(data)) + data
    return b"RIFF" + struct.pack("<I", 4 + len(chunks)) + b"WAVE" + chunks
