/* Assertions that say what the library had to say. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(condition)                                                                                              \
    do {                                                                                                               \
        if (!(condition)) {                                                                                            \
            fprintf(stderr, "line %d: %s\nlast message: %s\n", __LINE__, #condition, drama_message());                 \
            exit(1);                                                                                                   \
        }                                                                                                              \
    } while (0)
#define OK(call) EXPECT((call) == DRAMA_OK)
#define FAILS(call, status, words) EXPECT((call) == (status) && strstr(drama_message(), words))
#define REFUSED(call, words) FAILS(call, DRAMA_BAD_INPUT, words)
