/* Values as users write them in options and flags. A failure is OW_INVALID, leaves *out alone, and
 * gives a reason that starts "it must be", for the caller to put the option's name in front of. */
#ifndef OW_PARSE_H
#define OW_PARSE_H

#include <stdbool.h>
#include <stdint.h>

enum ow_size_unit {
    OW_IN_BYTES = 0,
    OW_IN_KIB = 10,
    OW_IN_MIB = 20,
};

/* SQLite's spellings, in any case: 1, yes, true and on; 0, no, false and off. */
int ow_parse_boolean(const char *text, bool *out);
/* Decimal digits. `noun` is what they count, in the plural. */
int ow_parse_count(const char *text, const char *noun, uint32_t least, uint32_t most,
                   uint32_t *out);
/* Decimal digits, and perhaps B, or K, M, G or T alone or with iB or B, in any case. Each is 1024
 * times the last. A bare number, the limits and *out are in `unit`, and no remainder is allowed. */
int ow_parse_size(const char *text, enum ow_size_unit unit, uint32_t least, uint32_t most,
                  uint32_t *out);

#endif
