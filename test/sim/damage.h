/* Damages a container in one place after another. It must give the right rows, or an error that
 * names the place. */
#ifndef SIM_DAMAGE_H
#define SIM_DAMAGE_H

/* For the current scenario: after a clean close, and with a log that was never closed. Tries the
 * superblocks and about `pages` other pages of each; or every page, if that is 0. */
void damage_test(unsigned pages);

#endif
