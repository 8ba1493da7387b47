#include "base/pages.h"

#include <sys/mman.h>
#include <unistd.h>

void *pages_map(size_t size)
{
    size_t fence = getpagesize();
    char *fenced = mmap(NULL, size + 2 * fence, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (fenced == MAP_FAILED)
        return NULL;
    if (mprotect(fenced + fence, size, PROT_READ | PROT_WRITE) == 0)
        return fenced + fence;
    pages_unmap(fenced + fence, size);
    return NULL;
}

void pages_unmap(void *pages, size_t size)
{
    size_t fence = getpagesize();
    if (pages)
        munmap((char *)pages - fence, size + 2 * fence);
}
