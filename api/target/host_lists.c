#include "api/target/host_lists.h"

void host_lists_begin_read(struct host_lists *lists)
{
	INDEX_EACH (link, &lists->by_nqn) {
		struct host_list *list = link->item;

		list->exists = false;
		INDEX_EACH (host, &list->hosts)
			((struct listed_host *)host->item)->present = false;
	}
}

struct host_list *host_lists_obtain_list(struct host_lists *lists, const char *nqn)
{
	struct host_list *list = index_find(&lists->by_nqn, key_str(nqn));

	if (!list) {
		list = mem_alloc(sizeof(*list));
		index_add(&lists->by_nqn, &list->link, list, key_str(nqn));
	}
	return list;
}

struct host_list *host_lists_note(struct host_lists *lists, const char *nqn, bool open)
{
	struct host_list *list = host_lists_obtain_list(lists, nqn);

	list->exists = true;
	list->open = open;
	return list;
}

struct listed_host *host_lists_obtain(struct host_list *list, const char *host)
{
	struct listed_host *it = index_find(&list->hosts, key_str(host));

	if (!it) {
		it = mem_alloc(sizeof(*it));
		index_add(&list->hosts, &it->link, it, key_str(host));
	}
	return it;
}

static void drop(struct host_lists *lists, bool all)
{
	INDEX_EACH (link, &lists->by_nqn) {
		struct host_list *list = link->item;

		INDEX_EACH (host_link, &list->hosts) {
			struct listed_host *host = host_link->item;

			if (all || !(host->present || host->wanted || host->ours)) {
				index_remove(&list->hosts, host_link);
				free(host);
			}
		}
		if (all || !(list->exists || list->hosts.len)) {
			index_remove(&lists->by_nqn, link);
			free(list);
		}
	}
}

void host_lists_tidy(struct host_lists *lists)
{
	drop(lists, false);
}

void host_lists_free(struct host_lists *lists)
{
	drop(lists, true);
}
