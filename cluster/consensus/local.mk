libdaemon_a_SOURCES += \
	%D%/batch.c %D%/batch.h \
	%D%/commits.c %D%/commits.h \
	%D%/configuration.c %D%/configuration.h \
	%D%/consensus.c %D%/consensus.h \
	%D%/failover.c %D%/failover.h \
	%D%/flow.c %D%/flow.h \
	%D%/guard.c %D%/guard.h \
	%D%/join.c %D%/join.h \
	%D%/libraft.h \
	%D%/log_start.c %D%/log_start.h \
	%D%/mailbox.c %D%/mailbox.h \
	%D%/membership.c %D%/membership.h \
	%D%/mesh.c %D%/mesh.h \
	%D%/replica.c %D%/replica.h \
	%D%/snapshots.c %D%/snapshots.h \
	%D%/split_brain.c %D%/split_brain.h \
	%D%/status.c %D%/status.h \
	%D%/storage.c %D%/storage.h \
	%D%/thread.h
