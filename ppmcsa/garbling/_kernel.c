/* The Python interface of the compiled garbling kernel. Every buffer is checked here.
 * `portable.py` is the same kernel in NumPy, and gives the same bytes. */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "_paths.h"

static const struct path *find_path(const char *name) {
    for (const struct path *path = paths; path->name; path++)
        if (!strcmp(path->name, name) && path->supported()) return path;
    PyErr_SetString(PyExc_ValueError, "this processor has no such path");
    return NULL;
}

static PyObject *list_paths(PyObject *module, PyObject *unused) {
    PyObject *names = PyList_New(0);
    for (const struct path *path = paths; names && path->name; path++) {
        if (!path->supported()) continue;
        PyObject *name = PyUnicode_FromString(path->name);
        if (!name || PyList_Append(names, name)) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *schedule(PyObject *module, PyObject *args) {
    const char *name, *key;
    Py_ssize_t length;
    uint32_t words[44];
    if (!PyArg_ParseTuple(args, "sy#", &name, &key, &length) || !find_path(name)) return NULL;
    if (length != LABEL) return PyErr_Format(PyExc_ValueError, "an AES-128 key has 16 bytes");
    expand_key(key, words);
    return PyBytes_FromStringAndSize((const char *)words, sizeof words);
}

/* Tells whether a buffer's items are little-endian, of this size and of one of these type codes. */
static bool holds(const Py_buffer *view, const char *codes, Py_ssize_t size) {
    const char *format = view->format ? view->format : "B";
    format += strspn(format, "@=<");
    return view->itemsize == size && strlen(format) == 1 && strchr(codes, *format);
}

/* Labels are arrays of shape (rows, columns, 2) of uint64; only a label is contiguous. */
static bool holds_labels(const Py_buffer *view) {
    return holds(view, "LQ", 8) && view->ndim == 3 && view->shape[2] == 2 && view->strides[2] == 8;
}

/* Tells whether the contiguous buffer `whole` has a byte between the first and last of `view`. */
static bool overlap(const Py_buffer *whole, const Py_buffer *view) {
    uintptr_t low = (uintptr_t)view->buf, high = low + view->itemsize, at = (uintptr_t)whole->buf;
    for (int axis = 0; axis < view->ndim; axis++) {
        Py_ssize_t reach = (view->shape[axis] - 1) * view->strides[axis];
        *(reach < 0 ? &low : &high) += reach;
    }
    return whole->len && view->len && at < high && low < at + whole->len;
}

/* Checks an operand against `shape` and sets its strides in `steps`, 0 along a broadcast axis. */
static bool operand(const Py_buffer *view, const Py_ssize_t shape[2], Py_ssize_t steps[2]) {
    if (!holds_labels(view)) return false;
    for (int axis = 0; axis < 2; axis++) {
        if (view->shape[axis] != shape[axis] && view->shape[axis] != 1) return false;
        steps[axis] = view->shape[axis] == 1 ? 0 : view->strides[axis];
    }
    return true;
}

static PyObject *gates(PyObject *module, PyObject *args) {
    enum { A, B, OUT, TABLES, BUFFERS };
    const char *name, *keys, *offset;
    Py_ssize_t keys_length, offset_length, start, stop, gate, a_steps[2], b_steps[2];
    int adding, held = 0;
    PyObject *objects[BUFFERS], *result = NULL;
    Py_buffer views[BUFFERS];

    if (!PyArg_ParseTuple(args, "sy#z#pOOOOnnn", &name, &keys, &keys_length, &offset,
                          &offset_length, &adding, &objects[A], &objects[B], &objects[OUT],
                          &objects[TABLES], &start, &stop, &gate))
        return NULL;
    const struct path *path = find_path(name);
    if (!path) return NULL;
    const int flags[BUFFERS] = {PyBUF_STRIDES, PyBUF_STRIDES, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE,
                                PyBUF_C_CONTIGUOUS | (offset ? PyBUF_WRITABLE : 0)};
    for (; held < BUFFERS; held++)
        if (PyObject_GetBuffer(objects[held], &views[held], flags[held] | PyBUF_FORMAT)) goto release;

    if (keys_length != 11 * LABEL || (offset && offset_length != LABEL)) goto refuse;
    if (!holds_labels(&views[OUT]) || !holds(&views[TABLES], "B", 1)) goto refuse;
    const Py_ssize_t columns = views[OUT].shape[1], shape[2] = {views[OUT].shape[0] - adding, columns};
    if (!operand(&views[A], shape, a_steps) || !operand(&views[B], shape, b_steps)) goto refuse;
    if (gate < 0 || start < 0 || stop < start || stop > shape[0] * columns) goto refuse;
    if (views[TABLES].len != (stop - start) * TABLE) goto refuse;
    for (int written = OUT; written <= TABLES; written++)
        for (int other = A; other < written; other++)
            if (overlap(&views[written], &views[other])) goto refuse;

    /* Handing over the GIL costs more than a few hundred gates. */
    PyThreadState *thread = stop - start > 1024 ? PyEval_SaveThread() : NULL;
    for (Py_ssize_t at = start; at < stop;) {
        Py_ssize_t row = at / columns, column = at % columns;
        char *out = (char *)views[OUT].buf + at * LABEL;
        struct run run = {
            .keys = keys,
            .offset = offset,
            .a = (const char *)views[A].buf + row * a_steps[0] + column * a_steps[1],
            .b = (const char *)views[B].buf + row * b_steps[0] + column * b_steps[1],
            .a_step = a_steps[1],
            .b_step = b_steps[1],
            .out = out,
            .carry_out = adding ? out + columns * LABEL : NULL,
            .tables = (char *)views[TABLES].buf + (at - start) * TABLE,
            .count = columns - column < stop - at ? columns - column : stop - at,
            .gate = (uint64_t)gate + (at - start),
        };
        path->run(&run);
        at += run.count;
    }
    if (thread) PyEval_RestoreThread(thread);
    result = Py_NewRef(Py_None);
    goto release;

refuse:
    PyErr_SetString(PyExc_ValueError, "the kernel takes uint64 labels and bytes of tables, "
                                      "which must fit each other and not overlap");
release:
    while (held) PyBuffer_Release(&views[--held]);
    return result;
}

static PyMethodDef methods[] = {
    {"paths", list_paths, METH_NOARGS, "The instruction sets usable here, fastest first."},
    {"schedule", schedule, METH_VARARGS, "The round keys of an AES-128 key."},
    {"gates", gates, METH_VARARGS, "Garble or evaluate a range of gates; see kernel.Kernel."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModule_Create(&definition); }
