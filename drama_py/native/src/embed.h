/* The one door from C into Python. Every library built from these sources has a private copy of it. */
#ifndef DRAMA_EMBED_H
#define DRAMA_EMBED_H

#define DRAMA_WITHOUT_MPI
#include "drama.h"

#define DRAMA_EXPORT __attribute__((visibility("default")))

/* Call `function`, which is "module.name" in drama_py.native.bridge, and return a status.
 *
 * Each letter of `format` stands for one further argument: i an int, l an int64_t, d a double, s a string, p a pointer
 * or handle, a a drama_array. One capital at the end points to where the answer goes: I, L, D or P.
 */
int drama_embed_call(const char *function, const char *format, ...);

/* Set this thread's message, and return `status`. */
int drama_embed_fail(int status, const char *format, ...) __attribute__((format(printf, 2, 3)));

const char *drama_embed_message(void);

#endif
