/* The machine's disks behind the blockdev interface. The linker sends ow_dev_open here.
 *
 * Each disk has an empty placeholder file, which gives it a path, an identity and real locks. */
#ifndef SIM_DEVICE_H
#define SIM_DEVICE_H

#include <stdbool.h>
#include <stdint.h>

/* Makes a folder of placeholders, and removes it. */
void device_setup(void);
void device_cleanup(void);
/* The disks are in one of two folders, as if they could be mounted somewhere else. Never in both:
 * that would be one disk with two sets of locks. */
const char *device_path(unsigned disk, bool moved);
void device_move(bool moved);
/* Marks what this thread writes from now on. */
void device_sign(uint32_t signature);
/* From now on the disks are write-protected, or no longer. */
void device_protect(bool read_only);

#endif
