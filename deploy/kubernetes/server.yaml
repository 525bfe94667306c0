# Serves time without any privilege, leaving the nodes' clocks alone. Set the
# image to one that you have built from deploy/Dockerfile and pushed.
apiVersion: v1
kind: ConfigMap
metadata:
  name: timed-server
data:
  timed.toml: |
    state_dir = "/var/lib/timed"
    control = "/run/timed/timed.sock"
    http = ":9124"

    [[source]]
    server = "time1.google.com"
    [[source]]
    server = "time2.google.com"
    [[source]]
    server = "time3.google.com"
    [[source]]
    server = "time4.google.com"

    [serve]
    listen = [":12300"]
    # One for each of the node's cores would be a waste here.
    workers = 2
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: timed-server
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: timed-server}
  template:
    metadata:
      labels: {app.kubernetes.io/name: timed-server}
    spec:
      automountServiceAccountToken: false
      nodeSelector: {kubernetes.io/os: linux}
      containers:
        - name: timed
          image: timed:local
          ports:
            - {name: ntp, containerPort: 12300, protocol: UDP}
            - {name: http, containerPort: 9124, protocol: TCP}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          resources:
            # No limit on CPU: throttling would delay timestamps.
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 128Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            capabilities: {drop: [ALL]}
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: config, mountPath: /etc/timed, readOnly: true}
            - {name: state, mountPath: /var/lib/timed}
            - {name: run, mountPath: /run/timed}
      volumes:
        - name: config
          configMap: {name: timed-server}
        - name: state
          emptyDir: {}
        - name: run
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: timed
spec:
  # To serve outside the cluster, add type: LoadBalancer and, so that allow and
  # the rate limit see each client's own address, externalTrafficPolicy: Local.
  selector: {app.kubernetes.io/name: timed-server}
  # A client that went from pod to pod would take two clocks for one.
  sessionAffinity: ClientIP
  ports:
    - {name: ntp, port: 123, targetPort: ntp, protocol: UDP}
