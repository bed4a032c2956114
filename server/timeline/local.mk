libdaemon_a_SOURCES += \
	%D%/event.c %D%/event.h \
	%D%/journal.c %D%/journal.h \
	%D%/timeline.c %D%/timeline.h \
	%D%/tracks.c %D%/tracks.h
