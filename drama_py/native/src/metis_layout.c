/* What differs between builds of METIS, read from the program's metis.h or else from ours. */
#include <stdint.h>

#include DRAMA_METIS_HEADER

const int32_t drama_metis_layout[] = {
    8 * sizeof(idx_t),  8 * sizeof(real_t),  METIS_OPTION_PTYPE,   METIS_OPTION_OBJTYPE,   METIS_OPTION_NCUTS,
    METIS_OPTION_SEED,  METIS_OPTION_CONTIG, METIS_OPTION_UFACTOR, METIS_OPTION_NUMBERING,
};
