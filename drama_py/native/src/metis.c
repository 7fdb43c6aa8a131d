/* The stand-in for METIS and ParMETIS. All their arguments are pointers, which go to Python unread. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

#include "embed.h"

enum { METIS_OK = 1, METIS_ERROR_INPUT = -2, METIS_ERROR_MEMORY = -3, METIS_ERROR = -4 };
#define OPTION_COUNT 40
#define LAYOUT_LENGTH 9
#define MOST_ARGUMENTS 17

extern const int32_t drama_metis_layout[LAYOUT_LENGTH]; /* The first is the width of an index. */

/* How much of an array a real METIS fills with its defaults shows how wide its integers are. */
static int index_bits(void) {
    if (!DRAMA_FOLLOWS_REAL_METIS)
        return drama_metis_layout[0];
    int (*set_defaults)(void *);
    *(void **)&set_defaults = dlsym(RTLD_NEXT, "METIS_SetDefaultOptions");
    int64_t options[OPTION_COUNT] = {0};
    if (set_defaults)
        set_defaults(options);
    return options[OPTION_COUNT - 1] ? 64 : 32;
}

static int answer(const char *name, const char *function, int from_fortran, void *const *arguments, size_t count) {
    int32_t layout[LAYOUT_LENGTH];
    memcpy(layout, drama_metis_layout, sizeof layout);
    layout[0] = index_bits();
    int64_t addresses[MOST_ARGUMENTS];
    for (size_t i = 0; i < count; i++)
        addresses[i] = (int64_t)(intptr_t)arguments[i];
    int status = drama_embed_call(function, "aai", DRAMA_ARRAY(layout, LAYOUT_LENGTH), DRAMA_ARRAY(addresses, count),
                                  from_fortran);
    if (!status)
        return METIS_OK;
    fprintf(stderr, "drama: %s: %s\n", name, drama_embed_message()); /* The caller has no other way to learn it. */
    return status == DRAMA_BAD_INPUT ? METIS_ERROR_INPUT : status == DRAMA_NO_MEMORY ? METIS_ERROR_MEMORY : METIS_ERROR;
}

#define PARAMETERS_6 void *a, void *b, void *c, void *d, void *e, void *f
#define PARAMETERS_12 PARAMETERS_6, void *g, void *h, void *i, void *j, void *k, void *l
#define PARAMETERS_13 PARAMETERS_12, void *m
#define PARAMETERS_15 PARAMETERS_13, void *n, void *o
#define PARAMETERS_17 PARAMETERS_15, void *p, void *q
#define ARGUMENTS_12 a, b, c, d, e, f, g, h, i, j, k, l
#define ARGUMENTS_13 ARGUMENTS_12, m
#define ARGUMENTS_15 ARGUMENTS_13, n, o
#define ARGUMENTS_17 ARGUMENTS_15, p, q

#define ENTRY(symbol, name, function, from_fortran, count)                                                             \
    DRAMA_EXPORT int symbol(PARAMETERS_##count) {                                                                      \
        void *const arguments[] = {ARGUMENTS_##count};                                                                 \
        return answer(name, function, from_fortran, arguments, count);                                                 \
    }

/* The C name, and the four that Fortran compilers make of it. */
#define CALL(name, lower, upper, function, count)                                                                      \
    ENTRY(name, #name, function, 0, count)                                                                             \
    ENTRY(lower, #name, function, 1, count)                                                                            \
    ENTRY(lower##_, #name, function, 1, count)                                                                         \
    ENTRY(lower##__, #name, function, 1, count)                                                                        \
    ENTRY(upper, #name, function, 1, count)

CALL(METIS_PartGraphKway, metis_partgraphkway, METIS_PARTGRAPHKWAY, "metis.graph_kway", 13)
CALL(METIS_PartGraphRecursive, metis_partgraphrecursive, METIS_PARTGRAPHRECURSIVE, "metis.graph_recursive", 13)
CALL(METIS_PartMeshDual, metis_partmeshdual, METIS_PARTMESHDUAL, "metis.mesh_dual", 13)
CALL(METIS_PartMeshNodal, metis_partmeshnodal, METIS_PARTMESHNODAL, "metis.mesh_nodal", 12)
CALL(ParMETIS_V3_PartKway, parmetis_v3_partkway, PARMETIS_V3_PARTKWAY, "parmetis.graph_kway", 15)
CALL(ParMETIS_V3_AdaptiveRepart, parmetis_v3_adaptiverepart, PARMETIS_V3_ADAPTIVEREPART, "parmetis.repartition", 17)
CALL(ParMETIS_V3_PartMeshKway, parmetis_v3_partmeshkway, PARMETIS_V3_PARTMESHKWAY, "parmetis.mesh_kway", 15)

/* Weak, because a static METIS keeps this call in one object with METIS_Free, which a program may also need. */
#define DEFAULTS(symbol)                                                                                               \
    DRAMA_EXPORT __attribute__((weak)) int symbol(void *options) {                                                     \
        if (!options)                                                                                                  \
            return METIS_ERROR_INPUT;                                                                                  \
        memset(options, 0xff, OPTION_COUNT * (size_t)index_bits() / 8); /* -1 asks for the default */                  \
        return METIS_OK;                                                                                               \
    }
DEFAULTS(METIS_SetDefaultOptions)
DEFAULTS(metis_setdefaultoptions)
DEFAULTS(metis_setdefaultoptions_)
DEFAULTS(metis_setdefaultoptions__)
DEFAULTS(METIS_SETDEFAULTOPTIONS)
