#include "common/rpc/reflection.h"

#include <google/protobuf/descriptor.h>
#include <google/protobuf/descriptor.pb.h>

#include "common/rpc/server.h"
#include "thermos/internal/reflection.pb.h"

namespace thermos::rpc {
namespace {

namespace reflection = grpc::reflection::v1alpha;
using google::protobuf::FileDescriptor;

void AddWithImports(const FileDescriptor& file, reflection::FileDescriptorResponse& files) {
  google::protobuf::FileDescriptorProto proto;
  file.CopyTo(&proto);
  files.add_file_descriptor_proto(proto.SerializeAsString());
  for (int i = 0; i < file.dependency_count(); ++i) AddWithImports(*file.dependency(i), files);
}

class ReflectionCall final : public Call {
 public:
  explicit ReflectionCall(const std::set<std::string>& services)
      : Call(Limits()), services_(services) {}

 private:
  void OnMessage(ByteBuffer& message) override {
    reflection::ServerReflectionResponse response;
    if (!Parse(message, *response.mutable_original_request())) return;
    const reflection::ServerReflectionRequest& request = response.original_request();
    response.set_valid_host(request.host());
    const auto& pool = *google::protobuf::DescriptorPool::generated_pool();
    const FileDescriptor* const file =
        request.has_file_by_filename()
            ? pool.FindFileByName(request.file_by_filename())
            : pool.FindFileContainingSymbol(request.file_containing_symbol());
    if (request.has_list_services()) {
      for (const std::string& name : services_) {
        response.mutable_list_services_response()->add_service()->set_name(name);
      }
    } else if (file != nullptr) {
      AddWithImports(*file, *response.mutable_file_descriptor_response());
    } else {
      response.mutable_error_response()->set_error_code(
          static_cast<int>(absl::StatusCode::kNotFound));
      response.mutable_error_response()->set_error_message("no such file or symbol");
    }
    Send(response);
    PauseReading();
  }
  void OnSent() override {
    if (unsent_bytes() == 0) ResumeReading();
  }
  void OnReadsDone() override { Finish(absl::OkStatus()); }

  const std::set<std::string>& services_;
};

}  // namespace

void AddReflection(Server& server, std::set<std::string> services) {
  services.insert("grpc.reflection.v1alpha.ServerReflection");
  const auto factory = [services = std::move(services)](size_t /*loop*/) {
    return std::make_shared<ReflectionCall>(services);
  };
  server.Add("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", factory);
  server.Add("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", factory);
}

}  // namespace thermos::rpc
