libdaemon_a_SOURCES += \
	%D%/batch.c %D%/batch.h \
	%D%/commits.c %D%/commits.h \
	%D%/consensus.c %D%/consensus.h \
	%D%/failover.c %D%/failover.h \
	%D%/guard.c %D%/guard.h \
	%D%/join.c %D%/join.h \
	%D%/libraft.h \
	%D%/mailbox.c %D%/mailbox.h \
	%D%/membership.c %D%/membership.h \
	%D%/mesh.c %D%/mesh.h \
	%D%/thread.h
