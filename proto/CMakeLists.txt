# Each file gives two targets: <name>, the messages, which logic may use, and <name>_grpc, the
# services, which only the shells around the logic may use.
function(thermos_proto name file)
  set(stem ${CMAKE_CURRENT_BINARY_DIR}/${file})
  add_custom_command(
    OUTPUT ${stem}.pb.cc ${stem}.pb.h ${stem}.grpc.pb.cc ${stem}.grpc.pb.h
    COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} --cpp_out=. --grpc_out=.
            --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin> ${file}.proto
    DEPENDS ${file}.proto)
  add_library(${name} STATIC ${stem}.pb.cc)
  target_include_directories(${name} SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
  target_link_libraries(${name} PUBLIC protobuf::libprotobuf ${ARGN})
  add_library(${name}_grpc STATIC EXCLUDE_FROM_ALL ${stem}.grpc.pb.cc)
  target_link_libraries(${name}_grpc PUBLIC ${name} gRPC::grpc++)
endfunction()

thermos_proto(proto_kv thermos/v1/kv)
thermos_proto(proto_admin thermos/v1/admin)
thermos_proto(proto_snapshot thermos/v1/snapshot proto_kv)
thermos_proto(proto_map thermos/internal/map)
thermos_proto(proto_control thermos/internal/control proto_map)
thermos_proto(proto_step thermos/internal/step)
thermos_proto(proto_peer thermos/internal/peer proto_map)
thermos_proto(proto_snapshot_file thermos/internal/snapshot_file proto_snapshot)
thermos_proto(proto_disk thermos/internal/disk)
thermos_proto(proto_etcd thermos/internal/etcd)
thermos_proto(proto_health thermos/internal/health)
thermos_proto(proto_reflection thermos/internal/reflection)
