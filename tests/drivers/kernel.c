/* Runs one tape through the kernel's portable interpreter, where there is no Python to load it.
 * It reads six counts, the code, the outputs, the constants and the boxes, and writes the results. */
#include <stdio.h>
#include <stdlib.h>

#include "environment.h"
#include "tape.h"

static void *take(size_t count, size_t size) {
    void *items = calloc(count + 1, size);
    if (!items || fread(items, size, count, stdin) != count) exit(2);
    return items;
}

int main(void) {
    const size_t pair = 2 * sizeof(double);
    const int32_t *counts = take(6, sizeof(int32_t));
    co_tape tape = {.length = counts[0], .output_count = counts[1], .constant_count = counts[2],
                    .register_count = counts[3], .input_count = counts[4]};
    size_t rows = counts[5];
    tape.code = take(tape.length, sizeof(co_instruction));
    tape.outputs = take(tape.output_count, sizeof(int32_t));
    tape.constants = take(tape.constant_count, pair);
    const char *boxes = take(rows * tape.input_count, pair);

    co_column *columns = calloc(tape.input_count + 1, sizeof(co_column));
    double *results = calloc(rows * tape.output_count + 1, pair);
    void *registers = calloc(tape.register_count * CO_BLOCK + 1, pair);
    if (!columns || !results || !registers) return 2;
    for (size_t j = 0; j < tape.input_count; j++)
        columns[j] = (co_column){boxes + j * pair, tape.input_count * pair, sizeof(double)};

    co_environment saved;
    co_round_upward(&saved);
    co_run_portable(&tape, columns, rows, results, registers);
    co_restore(&saved);
    fwrite(results, pair, rows * tape.output_count, stdout);
    return 0;
}
