libdaemon_a_SOURCES += \
	%D%/db.c %D%/db.h \
	%D%/schema.c %D%/schema.h \
	%D%/snapshot.c %D%/snapshot.h
