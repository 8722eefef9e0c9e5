// Preloaded into ranks that share a core, so that one which waits lets the others run.
#include <dlfcn.h>
#include <sched.h>
#include <unistd.h>

// MUMPS and PETSc wait by polling, and MPICH does not yield in a poll.
unsigned ucp_worker_progress(void *worker) {
    static unsigned (*progress)(void *), polls;
    if (!progress) progress = dlsym(dlopen("libucp.so.0", RTLD_NOLOAD | RTLD_LAZY), __func__);
    if (++polls % 8 == 0) sched_yield();
    return progress(worker);
}

// Linux yields only within a session, and the launcher would start one for each rank.
pid_t setsid(void) { return setpgid(0, 0) ? -1 : getpid(); }
