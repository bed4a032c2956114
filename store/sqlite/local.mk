libdaemon_a_SOURCES += \
	%D%/backup.c %D%/backup.h \
	%D%/db.c %D%/db.h \
	%D%/image.c %D%/image.h \
	%D%/page_checks.c %D%/page_checks.h \
	%D%/schema.c %D%/schema.h \
	%D%/snapshot.c %D%/snapshot.h \
	%D%/state_file.c %D%/state_file.h \
	%D%/write_back.c %D%/write_back.h
