/* Usage: loader local|deep MODULE [ARGUMENT...]
 * Runs the main of a module that is loaded as Python (local) or PHP (deep) loads theirs. */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

#ifndef RTLD_DEEPBIND
#define RTLD_DEEPBIND 0 /* musl */
#endif

int main(int argc, char **argv)
{
    if (argc < 3)
        return 2;
    void *module = dlopen(argv[2], RTLD_NOW | (strcmp(argv[1], "deep") == 0 ? RTLD_DEEPBIND : 0));
    int (*run)(int, char **) = module ? (int (*)(int, char **))dlsym(module, "main") : NULL;
    if (!run) {
        fprintf(stderr, "%s\n", dlerror());
        return 1;
    }
    return run(argc - 2, argv + 2);
}
