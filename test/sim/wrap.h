/* Defines the function that the linker's --wrap=name calls in place of `name`, and declares the
 * original as real_name. */
#ifndef SIM_WRAP_H
#define SIM_WRAP_H

#define WRAP(type, name, ...)                                                                      \
    type real_##name(__VA_ARGS__) __asm__("__real_" #name);                                        \
    type wrap_##name(__VA_ARGS__) __asm__("__wrap_" #name);                                        \
    type wrap_##name(__VA_ARGS__)

#endif
