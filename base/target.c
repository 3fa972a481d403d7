/* Stops the build for a processor on which onewrite would be unsafe. */

/* Processes share 64-bit counters. libatomic would guard them with locks that are private to each
 * process, and a process that dies would leave a shared lock held. */
_Static_assert(__atomic_always_lock_free(8, 0),
               "onewrite needs lock-free 64-bit atomics: any 64-bit processor, ARMv6K or later, or "
               "i586 or later. See docs/cross-compiling.md");
