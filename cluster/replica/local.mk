libdaemon_a_SOURCES += \
	%D%/batch.c %D%/batch.h \
	%D%/commits.c %D%/commits.h \
	%D%/core.c %D%/core.h \
	%D%/elections.c %D%/elections.h \
	%D%/flow.c %D%/flow.h \
	%D%/follower.c %D%/follower.h \
	%D%/log_start.c %D%/log_start.h \
	%D%/members.h \
	%D%/membership.c %D%/membership.h \
	%D%/memory_log.c %D%/memory_log.h \
	%D%/replica.c %D%/replica.h \
	%D%/storage.c %D%/storage.h
