/* `compile_tape` of expr/tape.py, which it matches instruction for instruction, several times
 * faster. Its result is validated like any other tape's. */

#define NO_PLACE INT32_MIN

enum { FIELD_ARGS, FIELD_INDEX, FIELD_INPUTS, FIELD_OP, FIELD_VALUE, FIELD_COUNT };
static const char *const FIELD_NAMES[] = {"args", "index", "inputs", "op", "value"};
static PyObject *fields[FIELD_COUNT]; /* those names, interned */

typedef struct {
    PyObject *nodes, *constants;
    Py_ssize_t size;
    int32_t *places, *positions; /* by node: its operand, and 1 + its position among the inputs */
    int32_t *free, free_count, register_count;
} compiler;

/* The index of a node of this graph, or -1 with an exception. */
static Py_ssize_t index_of(const compiler *c, PyObject *node) {
    PyObject *field = PyObject_GetAttr(node, fields[FIELD_INDEX]);
    Py_ssize_t index = field ? PyLong_AsSsize_t(field) : -1;
    Py_XDECREF(field);
    if (index >= 0 && index < c->size && PyTuple_GET_ITEM(c->nodes, index) == node) return index;
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "a node of another graph");
    return -1;
}

static int is_set(PyObject *node, int name) {
    PyObject *field = PyObject_GetAttr(node, fields[name]);
    int truth = field ? PyObject_IsTrue(field) : -1;
    Py_XDECREF(field);
    return truth;
}

/* The operand that stands for a node, chosen when it is first asked for. */
static int place_of(compiler *c, PyObject *node, int32_t *place) {
    Py_ssize_t index = index_of(c, node);
    if (index < 0) return 0;
    if (c->places[index] == NO_PLACE) {
        int is_computed = is_set(node, FIELD_INPUTS);
        if (is_computed == 0) is_computed = is_set(node, FIELD_ARGS);
        if (is_computed < 0) return 0;
        if (is_computed) {
            c->places[index] = c->free_count ? c->free[--c->free_count] : c->register_count++;
        } else {
            PyObject *value = PyObject_GetAttr(node, fields[FIELD_VALUE]);
            int failed = !value || PyList_Append(c->constants, value) < 0;
            Py_XDECREF(value);
            if (failed) return 0;
            c->places[index] = -(int32_t)PyList_GET_SIZE(c->constants);
        }
    }
    *place = c->places[index];
    return 1;
}

static int emit(compiler *c, Py_ssize_t index, PyObject *opcodes, co_instruction *step) {
    PyObject *node = PyTuple_GET_ITEM(c->nodes, index);
    PyObject *op = PyObject_GetAttr(node, fields[FIELD_OP]);
    PyObject *opcode = op ? PyObject_GetItem(opcodes, op) : NULL;
    PyObject *args = opcode ? PyObject_GetAttr(node, fields[FIELD_ARGS]) : NULL;
    int is_valid = args && PyTuple_Check(args) && PyTuple_GET_SIZE(args) <= 3;
    if (is_valid) {
        *step = (co_instruction){(int32_t)PyLong_AsLong(opcode), c->places[index], {0, 0, 0}};
        c->free[c->free_count++] = step->target;
        if (PyTuple_GET_SIZE(args) == 0) step->operands[0] = c->positions[index] - 1;
        for (Py_ssize_t j = 0; is_valid && j < PyTuple_GET_SIZE(args); j++)
            is_valid = place_of(c, PyTuple_GET_ITEM(args, j), &step->operands[j]);
    } else if (args) {
        PyErr_SetString(PyExc_ValueError, "a node with bad arguments");
    }
    Py_XDECREF(op);
    Py_XDECREF(opcode);
    Py_XDECREF(args);
    return !PyErr_Occurred();
}

/* `code` has room for an instruction a node, and is filled from its end. */
static PyObject *compile_into(compiler *c, PyObject *inputs, PyObject *outputs, PyObject *opcodes,
                              co_instruction *code, int32_t *results) {
    Py_ssize_t first = c->size;
    for (Py_ssize_t i = 0; i < c->size; i++) c->places[i] = NO_PLACE;
    for (Py_ssize_t j = 0; j < PyTuple_GET_SIZE(inputs); j++) {
        Py_ssize_t index = index_of(c, PyTuple_GET_ITEM(inputs, j));
        if (index < 0) return NULL;
        c->positions[index] = (int32_t)j + 1;
    }
    for (Py_ssize_t j = 0; j < PyTuple_GET_SIZE(outputs); j++)
        if (!place_of(c, PyTuple_GET_ITEM(outputs, j), &results[j])) return NULL;
    for (Py_ssize_t i = c->size; i-- > 0;)
        if (c->places[i] >= 0 && !emit(c, i, opcodes, &code[--first])) return NULL;
    return Py_BuildValue("y#Oy#i", (const char *)(code + first),
                         (c->size - first) * (Py_ssize_t)sizeof *code, c->constants,
                         (const char *)results,
                         PyTuple_GET_SIZE(outputs) * (Py_ssize_t)sizeof *results, c->register_count);
}

static PyObject *compile(PyObject *module, PyObject *args) {
    PyObject *inputs, *outputs, *opcodes, *result = NULL;
    compiler c = {0};
    (void)module;
    if (!PyArg_ParseTuple(args, "O!O!O!O", &PyTuple_Type, &c.nodes, &PyTuple_Type, &inputs,
                          &PyTuple_Type, &outputs, &opcodes))
        return NULL;
    c.size = PyTuple_GET_SIZE(c.nodes);
    if (c.size >= INT32_MAX) return PyErr_Format(PyExc_ValueError, "too many nodes");
    size_t size = (size_t)c.size;
    int32_t *tables = PyMem_Calloc(3 * size + (size_t)PyTuple_GET_SIZE(outputs) + 1, sizeof *tables);
    co_instruction *code = PyMem_Malloc((size + 1) * sizeof *code);
    c.constants = PyList_New(0);
    if (tables && code && c.constants) {
        c.places = tables, c.positions = tables + size, c.free = tables + 2 * size;
        result = compile_into(&c, inputs, outputs, opcodes, code, tables + 3 * size);
    } else {
        PyErr_NoMemory();
    }
    PyMem_Free(tables);
    PyMem_Free(code);
    Py_XDECREF(c.constants);
    return result;
}
