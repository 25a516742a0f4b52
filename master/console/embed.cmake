# cmake -DFOLDER=<folder> -DOUTPUT=<file> -P embed.cmake writes the source behind page_files.h.
file(GLOB names RELATIVE ${FOLDER} ${FOLDER}/*.html ${FOLDER}/*.css ${FOLDER}/*.js ${FOLDER}/*.svg)
set(entries "")
foreach(name IN LISTS names)
  file(READ ${FOLDER}/${name} hex HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" escaped "${hex}")
  string(APPEND entries "      {\"${name}\", \"${escaped}\"},\n")
endforeach()
file(WRITE ${OUTPUT} "#include \"master/console/page_files.h\"

std::map<std::string_view, std::string_view> thermos::console::PageFiles() {
  return {
${entries}  };
}
")
