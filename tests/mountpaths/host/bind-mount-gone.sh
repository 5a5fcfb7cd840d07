# The mountpath is a bind mount of a folder on the same file system; it is unmounted and the empty mount point remains.
# The check says FAULTED, as for any other unmount.
mkdir "$m/volume" "$m/point"; echo data >"$m/volume/object"; mount --bind "$m/volume" "$m/point"
"${xh[@]}" attach "$m/point" || exit 9
umount "$m/point"; "${xh[@]}" fshc "$m/point"; [[ $? == 1 ]]
