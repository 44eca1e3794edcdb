#include <pthread.h>

#include "_cgo_export.h"

static void *run_job(void *job) {
	pgbitmapRunJob((uintptr_t)job);
	return NULL;
}

// Runs a job on a new thread with a stack of the given size, and waits for it. Returns 0 or an errno.
int pgbitmap_run_on_stack(size_t size, uintptr_t job) {
	pthread_attr_t attributes;
	pthread_t thread;
	int code = pthread_attr_init(&attributes);
	if (code != 0)
		return code;
	code = pthread_attr_setstacksize(&attributes, size);
	if (code == 0)
		code = pthread_create(&thread, &attributes, run_job, (void *)job);
	pthread_attr_destroy(&attributes);
	return code != 0 ? code : pthread_join(thread, NULL);
}
