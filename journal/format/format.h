/* The encodings of docs/format.md: superblocks, directory entries, records and deltas, and the
 * rules for names. No I/O, no state, no lock. */
#ifndef OW_FORMAT_H
#define OW_FORMAT_H

#include "journal/format/delta.h"
#include "journal/format/layout.h"
#include "journal/format/record.h"

#endif
