# Turns a unit into its template, for one of several CDCs on a machine. The instance NAME has
# /etc/cdcd/NAME.conf and /var/lib/cdcd-NAME.
s|^Description=.*|& (%i)|
s|/etc/cdcd/cdcd.conf|/etc/cdcd/%i.conf --data-dir /var/lib/cdcd|
s|/var/lib/cdcd|&-%i|g
s|^StateDirectory=cdcd|&-%i|
s|/run/cdcd.flags|/run/cdcd-%i.flags|
s|/etc/cdcd/cdcd-backup.env|/etc/cdcd/%i-backup.env|
s|^After=cdcd.service|After=cdcd@%i.service|
