/* A program written for METIS: it halves a ring, and with a real METIS also orders it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <metis.h>
#include <stdio.h>

enum { COUNT = 100 };
int METIS_NodeND(idx_t *, idx_t *, idx_t *, idx_t *, idx_t *, idx_t *, idx_t *);

int main(void) {
    idx_t count = COUNT, one = 1, two = 2, cut, options[METIS_NOPTIONS], starts[COUNT + 1], next[2 * COUNT],
        part[COUNT];
    for (idx_t v = 0; v <= COUNT; v++)
        starts[v] = 2 * v + 1;
    for (idx_t v = 0; v < COUNT; v++)
        next[2 * v] = (v + 1) % COUNT + 1, next[2 * v + 1] = (v + COUNT - 1) % COUNT + 1;
    METIS_SetDefaultOptions(options);
    options[METIS_OPTION_NUMBERING] = 1;
    if (METIS_PartGraphKway(&count, &one, starts, next, NULL, NULL, NULL, &two, NULL, NULL, options, &cut,
        part) != METIS_OK)
        return 1;
    printf("cut %d from %s\n", (int)cut, dlsym(RTLD_DEFAULT, "Py_IsInitialized") ? "drama" : "METIS");
#ifdef WITH_METIS
    idx_t inverse[COUNT];
    if (METIS_NodeND(&count, starts, next, NULL, options, part, inverse) == METIS_OK && inverse[part[7] - 1] == 8)
        puts("ordered");
#endif
    return 0;
}
