#include "common/thread_role.h"

static _Thread_local enum thread_role own;

void thread_take_role(enum thread_role role)
{
	own = role;
}

enum thread_role thread_role(void)
{
	return own;
}
