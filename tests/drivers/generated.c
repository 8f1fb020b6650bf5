/* Reads boxes of two sides and writes the ranges that `each` gives them, all as raw doubles.
 * The status is 0 if the self-test passes and 3 if it does not. */
#include <stdio.h>
#include <stdlib.h>

void each(const double box[][2], double out[][2]);
int co_self_test_each(void);

int main(int argc, char **argv) {
    double box[2][2], out[64][2];
    if (argc != 2) return 2;
    while (fread(box, sizeof box, 1, stdin) == 1) {
        each((const double (*)[2])box, out);
        fwrite(out, sizeof out[0], (size_t)atoi(argv[1]), stdout);
    }
    return co_self_test_each() ? 0 : 3;
}
