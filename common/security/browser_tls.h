// TLS for a port that browsers call.
#pragma once

#include "common/security/certificates.h"

namespace thermos::security {

// The server certificate of `source`, on a port that offers no HTTP/2 and asks for no client
// certificate, which a browser would make its user choose. Null if `source` is.
CertificateSource ForBrowsers(CertificateSource source);

}  // namespace thermos::security
