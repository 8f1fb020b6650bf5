/* Draws the curve f(x, y) = 0 with a quadtree, given a generated enclosure of f:
 *
 *     certopt emit-c "sin(x*y) - cos(x + y)*y/3" --name field --output field.c
 *     cc -O2 quadtree.c field.c -lm -o quadtree && ./quadtree > quadtree.pgm
 *
 * A black pixel may meet the curve. Every other pixel is proved not to. */
#include <stdio.h>

void field(const double box[][2], double out[2]);

enum { PIXELS = 512 };
static unsigned char image[PIXELS][PIXELS];
static long boxes;

/* Exact, as the pixel's size is a power of two. */
static double coordinate(int pixel) { return (pixel - PIXELS / 2) / 64.0; }

static void visit(int column, int row, int size) {
    const double box[2][2] = {{coordinate(column), coordinate(column + size)},
                              {-coordinate(row + size), -coordinate(row)}};
    double range[2];
    field(box, range);
    boxes++;
    if (!(range[0] <= 0 && 0 <= range[1])) { /* an empty range, being NaN, comes here too */
        for (int i = 0; i < size; i++)
            for (int j = 0; j < size; j++)
                image[row + i][column + j] = size > 2 && !(i && j) ? 190 : range[0] > 0 ? 255 : 220;
    } else if (size > 1) {
        for (int part = 0; part < 4; part++)
            visit(column + part % 2 * size / 2, row + part / 2 * size / 2, size / 2);
    }
}

int main(void) {
    visit(0, 0, PIXELS);
    printf("P5 %d %d 255\n", PIXELS, PIXELS);
    fwrite(image, 1, sizeof image, stdout);
    fprintf(stderr, "%ld boxes for %d pixels\n", boxes, PIXELS * PIXELS);
    return 0;
}
