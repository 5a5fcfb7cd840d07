# A bind mount has gone, and the operator enables the mountpath without mounting it again.
# That is refused, for the objects are not there; after the mount it works.
mkdir "$m/volume" "$m/point"; mount --bind "$m/volume" "$m/point"; "${xh[@]}" attach "$m/point" || exit 9
umount "$m/point"; "${xh[@]}" fshc "$m/point"; "${xh[@]}" enable "$m/point" && exit 1
mount --bind "$m/volume" "$m/point"; "${xh[@]}" enable "$m/point" && "${xh[@]}" fshc "$m/point"
