libdaemon_a_SOURCES += \
	%D%/batch.c %D%/batch.h \
	%D%/commits.c %D%/commits.h \
	%D%/consensus.c %D%/consensus.h \
	%D%/failover.c %D%/failover.h \
	%D%/join.c %D%/join.h \
	%D%/mailbox.c %D%/mailbox.h \
	%D%/membership.c %D%/membership.h \
	%D%/mesh.c %D%/mesh.h \
	%D%/snapshots.c %D%/snapshots.h \
	%D%/split_brain.c %D%/split_brain.h \
	%D%/status.c %D%/status.h \
	%D%/thread.h
