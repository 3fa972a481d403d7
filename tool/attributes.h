/* Who may use a file: its owner, mode, ACL and other extended attributes. */
#ifndef TOOL_ATTRIBUTES_H
#define TOOL_ATTRIBUTES_H

#include "tool/place.h"

/* For a file that will replace `old`, while it is still empty: chattr's C, A and d, if possible. */
void attributes_copy_flags(int fd, const struct place *old);
/* Gives the file all that `old` has. Does what it can, never more rights to anyone than they had,
 * and fails with the first thing that it could not keep. */
int attributes_keep(int fd, const struct place *old);
/* The same for a new file that is made from `source`, as far as we may. It keeps its security
 * label, and its owner may write it. A device's owner and rights are not a file's: it lends only
 * its mode, less the umask. */
void attributes_inherit(int fd, const struct place *source);

#endif
