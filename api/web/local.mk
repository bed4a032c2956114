libdaemon_a_SOURCES += \
	%D%/console.c %D%/console.h

console_files = \
	%D%/aliases.js \
	%D%/api.js \
	%D%/audit.js \
	%D%/changes.js \
	%D%/console.css \
	%D%/ddcs.js \
	%D%/details.js \
	%D%/dialog.js \
	%D%/doctor.js \
	%D%/dom.js \
	%D%/editor.js \
	%D%/forms.js \
	%D%/group.js \
	%D%/groups.js \
	%D%/history.js \
	%D%/icon.svg \
	%D%/index.html \
	%D%/locks.js \
	%D%/main.js \
	%D%/matrix.js \
	%D%/members.js \
	%D%/names.js \
	%D%/overview.js \
	%D%/ports.js \
	%D%/preview.js \
	%D%/refusals.js \
	%D%/registrants.js \
	%D%/registry.js \
	%D%/reviews.js \
	%D%/settings.js \
	%D%/timeline.js \
	%D%/url.js \
	%D%/uses.js \
	%D%/widgets.js
EXTRA_DIST += $(console_files)
%D%/console.$(OBJEXT): $(console_files)
