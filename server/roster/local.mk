libdaemon_a_SOURCES += \
	%D%/cntlid.c %D%/cntlid.h \
	%D%/lost_nodes.c %D%/lost_nodes.h \
	%D%/roster.c %D%/roster.h
