libdaemon_a_SOURCES += \
	%D%/consensus.c %D%/consensus.h \
	%D%/join.c %D%/join.h \
	%D%/mailbox.c %D%/mailbox.h \
	%D%/mesh.c %D%/mesh.h \
	%D%/snapshots.c %D%/snapshots.h \
	%D%/split_brain.c %D%/split_brain.h \
	%D%/status.c %D%/status.h \
	%D%/thread.h \
	%D%/verdicts.c %D%/verdicts.h
