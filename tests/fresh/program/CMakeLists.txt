# A user's project, which knows only the installed Thermos.
cmake_minimum_required(VERSION 3.22)
project(Greeter LANGUAGES CXX)

find_package(Thermos 0.1 REQUIRED)
add_executable(greeter greeter.cpp)
target_link_libraries(greeter PRIVATE Thermos::client)

add_custom_target(python_messages ALL
  COMMAND protobuf::protoc -I ${Thermos_PROTO_DIR} --python_out=. thermos/v1/kv.proto
          thermos/v1/admin.proto)
